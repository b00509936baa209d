#include "fix_flow_mbar.h"

#include "host/arguments.h"
#include "host/md_report.h"
#include "store/file.h"

#include "comm.h"
#include "modify.h"
#include "universe.h"
#include "update.h"

#include <cmath>

using namespace LAMMPS_NS;

enum { LAMBDA_SLOT = FLOW_ESTIMATE_SLOTS, SPRING_SLOT, TEMPERATURE_SLOT, SLOTS };
static constexpr double MOST_SAVED_ENERGIES = 1.25e8; // 1 GB

FixFlowMbar::FixFlowMbar(LAMMPS *lammps, int narg, char **arg)
    : Fix(lammps, narg, arg), host(lammps, "fix flow/mbar", igroup), md(host), team(host),
      springs(host)
{
  Flow::Arguments arguments(host);
  arguments.temperature(temperature).seed(seed);
  arguments.integer("Nstages", settings.stages, 2, FLOW_MOST_STAGES);
  arguments.integer("Nevery", md.every, 1, 1e9);
  arguments.keywords().positive("spring", settings.spring).wavelength(wavelength);
  arguments.choice("path", settings.soft, "linear|soft");
  arguments.choice("spacing", settings.uniform, "ends|uniform");
  arguments.text("file", path).partitions(partitions);
  arguments.parse(narg, arg);
  if (!arguments.given("spacing")) settings.uniform = settings.soft;

  if (springs.sites().count() < 2) host.fail("it needs at least two atoms. Create them first");
  flow_error failure;
  if (!path.empty())
    host.check(flow_file_check_writable(path.c_str(), host.ranks(), &failure), failure);
  frame.resize(flow_staging_columns(settings.soft, settings.stages));

  vector_flag = 1;
  size_vector = SLOTS;
  global_freq = 1;
  extvector = 0;
}

// Forces are mixed before any thermostat adds its own, whatever the order of the fixes.
int FixFlowMbar::setmask()
{
  return FixConst::PRE_FORCE | FixConst::PRE_REVERSE | FixConst::POST_RUN;
}

void FixFlowMbar::init()
{
  if (update->whichflag != 1) return;
  md.init();
  if (!utils::strmatch(update->integrate_style, "^verlet") ||
      utils::strmatch(update->integrate_style, "split"))
    host.fail("it must see all forces at once. Use run_style verlet");
  if (modify->get_fix_by_style("^flow/mbar").size() > 1)
    host.fail("two of them would both change the forces. Unfix one");
  for (const char *other : {"flow/lbar", "flow/sample"})
    if (!modify->get_fix_by_style(other).empty())
      host.fail(fmt::format("it changes the forces, so fix {} needs a run of its own", other));
  if (!springs.still_fit())
    host.fail("the box or the atoms have changed since it took its sites. Define it again");
  if (settings.soft) soft_core = std::make_unique<Flow::SoftCore>(host);
}

bool FixFlowMbar::under_way() const
{
  return leg().phase <= FLOW_ITINERARY_STAGING;
}

bool FixFlowMbar::in_same_span() const
{
  return update->beginstep == first_step && update->endstep == last_step;
}

flow_leg FixFlowMbar::leg() const
{
  return itinerary ? flow_itinerary_leg(itinerary.get())
                   : flow_leg{FLOW_ITINERARY_ABANDONED, -1, 1, 0};
}

void FixFlowMbar::setup_pre_force(int /*vflag*/)
{
  if (update->whichflag != 1) return;
  const bool continued = in_same_span() && update->ntimestep == reached_step;
  if (!continued && update->nsteps > 0) {
    if (itinerary) flow_itinerary_abandon(itinerary.get());
    itinerary.reset();
  }
  if (soft_core) soft_core->couple(leg().lambda);
}

void FixFlowMbar::setup_pre_reverse(int /*eflag*/, int /*vflag*/)
{
  if (update->whichflag != 1) return;
  if (!itinerary && update->nsteps > 0) depart();
  md.request_energy();
  mix_forces();
}

void FixFlowMbar::depart()
{
  if (update->ntimestep != update->beginstep)
    host.fail("the frames from before this step are not at hand, so the run cannot begin part way. "
              "Give 'run' the present step as its start");
  if (!md.has_stochastic_thermostat())
    host.warn("the Einstein crystal comes to equilibrium only under a stochastic thermostat. Use "
              "fix gjf or fix langevin");
  result = {};
  first_step = reached_step = update->beginstep;
  last_step = update->endstep;
  settings.convention = host.convention(temperature, wavelength);
  settings.frames = md.frames_in_run();

  Flow::Fingerprint task{0, md.energy()};
  task.add_text(style).add(settings.stages).add(settings.soft).add(settings.uniform);
  task.add(settings.spring).add(temperature).add(springs.sites().box);
  for (const double coordinate : springs.sites().positions) task.add(coordinate);
  team.form(partitions, task);
  settings.replica = team.spans_partitions() ? universe->iworld : 0;
  settings.replicas = team.spans_partitions() ? universe->nworlds : 1;
  settings.leader = comm->me == 0;

  flow_error failure;
  flow_error_set(&failure, "u_kn would take more than 1 GB. Raise Nevery, or leave out 'file'");
  const double energies =
      static_cast<double>(settings.frames) * settings.replicas * settings.stages;
  if (flow_ranks_agree(team.ranks(), path.empty() || energies <= MOST_SAVED_ENERGIES, &failure))
    itinerary.reset(flow_itinerary_alloc(&settings, team.ranks(), &failure));
  host.check(itinerary != nullptr, failure);
}

void FixFlowMbar::pre_force(int /*vflag*/)
{
  if (!in_same_span()) host.fail("a new set of stages needs the run's setup. Leave out 'pre no'");
  if (!soft_core) return;
  soft_core->couple(leg().lambda);
  if (md.at_frame() && leg().phase == FLOW_ITINERARY_STAGING)
    soft_core->scan(md, settings.stages, flow_itinerary_staging(itinerary.get())->lambdas,
                    &frame[FLOW_FRAME_ENERGY]);
}

void FixFlowMbar::pre_reverse(int /*eflag*/, int /*vflag*/)
{
  reached_step = update->ntimestep;
  if (!under_way()) return;
  mix_forces();
  if (md.at_frame()) take_frame();
}

void FixFlowMbar::mix_forces()
{
  const flow_leg now = leg();
  springs.mix(settings.soft ? 1 : now.lambda, (1 - now.lambda) * now.spring);
}

void FixFlowMbar::take_frame()
{
  const Flow::EinsteinSprings::Measures measures = springs.measure();
  frame[FLOW_FRAME_SQUARES] = measures.squares;
  frame[FLOW_FRAME_VIRIAL] = measures.virial;
  if (!settings.soft) frame[FLOW_FRAME_ENERGY] = md.energy();
  md.request_energy();
  flow_error failure;
  if (!flow_itinerary_add_frame(itinerary.get(), frame.data(), measures.stray, &failure))
    host.fail(failure.message);
  if (leg().phase == FLOW_ITINERARY_COMPLETE) solve();
  unreported = !under_way();
}

void FixFlowMbar::solve()
{
  flow_error failure;
  const bool solved = flow_itinerary_solve(itinerary.get(), &result, &failure);
  host.check(flow_ranks_agree(team.ranks(), solved, &failure), failure);
}

void FixFlowMbar::save()
{
  const Flow::OwnedArchive archive = host.new_archive();
  flow_error failure;
  const bool filled =
      team.ranks()->rank > 0 ||
      flow_staging_save(flow_itinerary_staging(itinerary.get()), &result, archive.get(), &failure);
  flow_estimate_save(&result.estimate, &settings.convention, archive.get());
  flow_archive_put_int(archive.get(), "seed", seed);
  host.check(flow_ranks_agree(team.ranks(), filled, &failure) &&
                 flow_file_write(path.c_str(), "mbar", archive.get(), team.ranks(), &failure),
             failure);
}

void FixFlowMbar::post_run()
{
  if (update->whichflag != 1) return;
  if (soft_core) soft_core->couple(1);
  if (under_way() && md.run_was_halted()) {
    if (team.spans_partitions()) flow_itinerary_abandon(itinerary.get());
    unreported = true;
  }
  if (!unreported) return;
  unreported = false;
  if (leg().phase != FLOW_ITINERARY_COMPLETE) {
    host.warn("no estimate: the run, here or in another partition, ended before its last stage");
    return;
  }
  Flow::report_mbar(host, itinerary.get(), result);
  md.check_thermostat(temperature);
  if (!path.empty()) save();
}

double FixFlowMbar::compute_vector(int slot)
{
  double slots[SLOTS];
  flow_estimate_to_slots(&result.estimate, slots);
  slots[LAMBDA_SLOT] = itinerary ? leg().lambda : 0;
  slots[SPRING_SLOT] = leg().spring;
  slots[TEMPERATURE_SLOT] = result.temperature.value;
  return slots[slot];
}

double FixFlowMbar::memory_usage()
{
  return springs.memory_usage() +
         (itinerary ? static_cast<double>(flow_itinerary_bytes(itinerary.get())) : 0);
}
