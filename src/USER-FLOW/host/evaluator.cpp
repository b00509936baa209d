#include "host/evaluator.h"

#include "host/batch.h"
#include "host/self_check.h"

#include "force.h"
#include "kspace.h"
#include "neighbor.h"
#include "update.h"

#include <exception>
#include <optional>

namespace LAMMPS_NS::Flow
{
namespace
{
// Lists only ever widen, so now and then they start again from the narrowest. Early samples of a
// model in training are the wildest, so the first intervals are short. In evaluations.
constexpr int64_t FIRST_NARROWING = 256, LONGEST_BETWEEN_NARROWINGS = 2048;
constexpr double GENTLE_PROBE = 0.04, HOT_PROBE = 0.2; // see probe_displacements
} // namespace

class Evaluator::Engine : protected Pointers
{
public:
  Engine(const Host &owner, Sites &crystal_sites)
      : Pointers(owner.lammps()), host(owner), sites(crystal_sites), force_field(lmp),
        batch(world, sites.supercell())
  {
  }

  void begin(Assignment assignment);
  void pause();
  void end();
  void abandon();
  void discard();
  void forget();
  Fingerprint fingerprint();

  const flow_potential potential = {
      this,
      [](void *self, const flow_evaluation *request, flow_error *) {
        static_cast<Engine *>(self)->evaluate(*request);
        return true;
      },
      [](void *self, const double new_strain[3], flow_error *failure) {
        return static_cast<Engine *>(self)->set_strain(
            {new_strain[0], new_strain[1], new_strain[2]}, failure);
      }};
  bool active = false;
  int64_t evaluations = 0;

  double memory_usage() const { return batch.memory_usage(); }

private:
  void initialise_between_runs();
  void evaluate(const flow_evaluation &request);
  bool set_strain(const Vector3 &new_strain, flow_error *failure);
  void fit_lists_to_batch();
  double probe_energy(double amplitude);

  const Host &host;
  Sites &sites;
  ForceField force_field;
  Batch batch;
  std::optional<ListGuard> guard;
  std::unique_ptr<BorrowedSystem> system;
  std::unique_ptr<SiteLists> lists;
  Vector3 strain = {0, 0, 0};
  double scale = 0;
  int64_t next_narrowing = 0, narrowing_interval = FIRST_NARROWING;
  std::string checked_style;
};

// Since the last run the script may have changed anything.
void Evaluator::Engine::initialise_between_runs()
{
  lmp->init();
  force->setup();
  if (force->kspace) force->kspace->setup();
}

void Evaluator::Engine::begin(Assignment assignment)
{
  if (system) {
    system->resume();
    active = true;
    return;
  }
  if (update->whichflag == 0)
    initialise_between_runs();
  else if (neighbor->ago < 0)
    host.fail("its value is needed before the run has made its neighbour lists. Use run 0 first, "
              "and keep the value in a variable");
  host.require_supported();
  flow_error failure;
  if (assignment == Assignment::FOLLOW && !sites.follow(nullptr, &failure))
    host.fail(failure.message);
  const ListCutoffs cutoffs = force_field.cutoffs();
  const bool same_cutoffs = guard && guard->cutoffs() == cutoffs;
  if (!same_cutoffs) {
    guard.emplace(sites.supercell(), cutoffs);
    forget();
  }
  system = std::make_unique<BorrowedSystem>(host);
  lists = std::make_unique<SiteLists>(host, sites, *system);
  active = true;
  const std::string style = force_field.styles();
  if (!same_cutoffs || style != checked_style)
    check_against_lammps(host, sites, *system, potential);
  checked_style = style;
}

void Evaluator::Engine::pause()
{
  if (strain != Vector3{0, 0, 0}) lists->set_strain(strain = {0, 0, 0});
  system->pause();
  active = false;
}

void Evaluator::Engine::end()
{
  if (!system) return;
  if (!active) system->resume();
  if (system->lists_changed()) system->give_back();
  abandon();
}

void Evaluator::Engine::abandon()
{
  if (system) system->give_back_atoms();
  discard();
}

void Evaluator::Engine::forget()
{
  next_narrowing = evaluations;
  narrowing_interval = FIRST_NARROWING;
}

void Evaluator::Engine::discard()
{
  lists.reset();
  system.reset();
  strain = {0, 0, 0};
  active = false;
}

bool Evaluator::Engine::set_strain(const Vector3 &new_strain, flow_error *failure)
{
  for (const double component : new_strain)
    if (!(std::abs(component) <= 0.5))
      return FLOW_FAIL(failure,
                       "a strain of %g is beyond the limit of 0.5. Start from a box "
                       "nearer to the one that is sought",
                       component);
  lists->set_strain(strain = new_strain);
  return true;
}

void Evaluator::Engine::fit_lists_to_batch()
{
  if (evaluations >= next_narrowing) {
    scale = guard->cutoffs().largest_scale;
    next_narrowing = evaluations + narrowing_interval;
    narrowing_interval = std::min(2 * narrowing_interval, LONGEST_BETWEEN_NARROWINGS);
  }
  for (int i = 0; i < batch.count(); i++) scale = guard->safe_scale(scale, strain, batch.sample(i));
  MPI_Allreduce(MPI_IN_PLACE, &scale, 1, MPI_DOUBLE, MPI_MIN, world);
  if (scale != lists->scale()) lists->build(scale);
}

void Evaluator::Engine::evaluate(const flow_evaluation &request)
{
  if (!active) host.fail("energies were asked for outside a Hold. Please report this as a bug");
  batch.take(request);
  fit_lists_to_batch();
  evaluations += batch.run([this](const double *displacements, const Batch::Results &results) {
    lists->evaluate(displacements, results);
  });
}

double Evaluator::Engine::probe_energy(double amplitude)
{
  const std::vector<double> probe = probe_displacements(sites.supercell(), amplitude);
  double energy = 0;
  evaluate({host.ranks()->rank == 0, probe.data(), &energy, nullptr, nullptr});
  MPI_Bcast(&energy, 1, MPI_DOUBLE, 0, world);
  return energy;
}

Fingerprint Evaluator::Engine::fingerprint()
{
  Fingerprint result;
  if (force_field.takes_any_distance()) result.hot_energy = probe_energy(HOT_PROBE);
  result.energy = probe_energy(GENTLE_PROBE);
  forget();
  const flow_supercell *supercell = sites.supercell();
  result.add(supercell->box.m).add(supercell->site_count).add(guard->cutoffs().longest);
  return result.add_text(force_field.styles());
}

Evaluator::Hold::Hold(Evaluator &evaluator, Assignment assignment)
    : held(evaluator), exceptions(std::uncaught_exceptions())
{
  try {
    held.engine->begin(assignment);
  } catch (...) {
    held.engine->abandon();
    throw;
  }
}

Evaluator::Hold::~Hold() noexcept(false)
{
  if (std::uncaught_exceptions() > exceptions)
    held.engine->abandon(); // the error may be this rank's alone
  else if (lists_kept)
    held.engine->pause();
  else
    held.engine->end();
}

Evaluator::Evaluator(const Host &host, Sites &sites) : engine(std::make_unique<Engine>(host, sites))
{
}

Evaluator::~Evaluator() = default;

const flow_potential *Evaluator::potential() const
{
  return &engine->potential;
}

Fingerprint Evaluator::fingerprint()
{
  if (engine->active) return engine->fingerprint();
  const Hold hold(*this);
  return engine->fingerprint();
}

void Evaluator::release()
{
  engine->end();
}

void Evaluator::discard()
{
  engine->discard();
}

void Evaluator::forget()
{
  engine->forget();
}

int64_t Evaluator::evaluations() const
{
  return engine->evaluations;
}

double Evaluator::memory_usage() const
{
  return engine->memory_usage();
}
} // namespace LAMMPS_NS::Flow
