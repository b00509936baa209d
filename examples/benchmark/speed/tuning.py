"""The measurements behind the baseline's settings in systems.py."""

from dataclasses import replace
from functools import partial

from .cost import by_flow
from .plan import Plan, side_by_side
from .switching import switch
from .systems import Switching, System
from .tables import measured, print_table


def variations(chosen: Switching) -> dict[str, Switching]:
    return {
        "As chosen": chosen,
        "Spring / 1.5": replace(chosen, spring=chosen.spring / 1.5),
        "Spring × 1.5": replace(chosen, spring=chosen.spring * 1.5),
        "Damping time / 2": replace(chosen, damping=chosen.damping / 2),
        "Damping time × 2": replace(chosen, damping=chosen.damping * 2),
        "Skin / 1.5": replace(chosen, skin=chosen.skin / 1.5),
        "Skin × 1.5": replace(chosen, skin=chosen.skin * 1.5),
        "Other switching function": replace(chosen, function=3 - chosen.function),
    }


def settings_column(plan: Plan, system: System) -> dict[str, str]:
    column = {"Settings": system.label}
    for seed, (name, settings) in enumerate(variations(system.switching).items(), start=1):
        folder = plan.folder(system, "tuning")
        trial = switch(system, settings, plan.lengths.switching_steps, folder, seed)
        seconds = trial.seconds_to(plan.lengths.error)
        column[name] = f"{seconds:,.0f} ± {seconds * trial.cost_uncertainty:,.0f}"
    return column


def report_settings(plan: Plan) -> None:
    columns = side_by_side(partial(settings_column, plan), plan.systems)
    print_table(f"Core-seconds of switching to an error of {plan.lengths.error:g}", columns)


def timestep_column(plan: Plan, system: System) -> dict[str, str]:
    _, exact = by_flow(plan, system)
    settings = replace(system.switching, timestep=system.longest_timestep, every=1)
    trial = switch(system, settings, plan.lengths.bias_steps, plan.folder(system, "timestep"))
    bias = trial.free_energy - exact.free_energy
    ratio = system.switching.timestep / settings.timestep
    return {
        "System": system.label,
        "Longest stable timestep": f"{settings.timestep:g}",
        "Bias of βF/N there": measured(bias, trial.error),
        "Timestep of the baseline": f"{system.switching.timestep:g}",
        "Bias, scaled as its square": f"{bias * ratio**2:.1e}",
        "Bias, scaled as its fourth power": f"{bias * ratio**4:.1e}",
    }


def report_timestep(plan: Plan) -> None:
    columns = side_by_side(partial(timestep_column, plan), plan.systems)
    print_table("Switching against the flow, which has no timestep", columns)
