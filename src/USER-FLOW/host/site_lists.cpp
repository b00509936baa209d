#include "host/site_lists.h"

#include "common/random.h"

#include "atom.h"
#include "force.h"

namespace LAMMPS_NS::Flow
{
std::vector<double> probe_displacements(const flow_supercell *supercell, double amplitude)
{
  std::vector<double> values(3 * static_cast<size_t>(supercell->site_count));
  flow_random_uniform({0, FLOW_STREAM_PROBE, 0, 0}, values.size(), values.data());
  for (double &value : values) value = (2 * value - 1) * amplitude * supercell->spacing;
  return values;
}

SiteLists::SiteLists(const Host &host, const Sites &crystal_sites, BorrowedSystem &borrowed)
    : Pointers(host.lammps()), sites(crystal_sites), system(borrowed)
{
}

void SiteLists::build(double new_scale)
{
  const std::vector<double> jitter = probe_displacements(sites.supercell(), ListGuard::JITTER);
  std::vector<Vector3> anchors(atom->nlocal);
  for (int i = 0; i < atom->nlocal; i++) {
    const int site = sites.site_of(atom->tag[i]);
    anchors[i] = sites.position_near(site, system.user_positions()[i].data());
    for (int a = 0; a < 3; a++) anchors[i][a] += jitter[3 * site + a];
  }
  // No sample that is evaluated has an atom farther than the spacing from its site.
  const double spacing = sites.supercell()->spacing;
  system.build_lists(anchors, new_scale, spacing);
  built_scale = new_scale;

  const int count = atom->nlocal + atom->nghost;
  offsets.resize(count);
  unstrained.resize(count);
  for (int i = 0; i < count; i++) {
    const int site = sites.site_of(atom->tag[i]);
    offsets[i] = 3 * site;
    unstrained[i] = sites.position_near(site, atom->x[i]);
  }
  strain_sites();
  system.widen_kspace(spacing);
}

void SiteLists::strain_sites()
{
  strained.resize(unstrained.size());
  for (size_t i = 0; i < strained.size(); i++) strained[i] = system.strained(unstrained[i].data());
}

void SiteLists::set_strain(const Vector3 &strain)
{
  system.set_strain(strain);
  strain_sites();
}

void SiteLists::place(const double *displacements) const
{
  if (offsets.empty()) return;
  double *__restrict x = atom->x[0];
  for (size_t i = 0; i < offsets.size(); i++)
    for (int a = 0; a < 3; a++) x[3 * i + a] = strained[i][a] + displacements[offsets[i] + a];
}

void SiteLists::add_forces(double *forces) const
{
  const size_t count = force->newton ? offsets.size() : atom->nlocal;
  if (count == 0) return;
  const double *__restrict f = atom->f[0];
  for (size_t i = 0; i < count; i++)
    for (int a = 0; a < 3; a++) forces[offsets[i] + a] += f[3 * i + a];
}
} // namespace LAMMPS_NS::Flow
