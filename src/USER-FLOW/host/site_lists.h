// One set of ghosts and neighbour lists, built on the sites, that serves many samples.
#ifndef FLOW_HOST_SITE_LISTS_H
#define FLOW_HOST_SITE_LISTS_H

#include "host/borrowed_system.h"
#include "host/sites.h"

namespace LAMMPS_NS::Flow
{
// A small displacement of every site [count][3], up to `amplitude` of the spacing along each axis.
// Always the same.
std::vector<double> probe_displacements(const flow_supercell *supercell, double amplitude);

class SiteLists : protected Pointers
{
public:
  SiteLists(const Host &host, const Sites &crystal_sites, BorrowedSystem &borrowed);

  double scale() const { return built_scale; } // see ListGuard; 0 until they are built
  void build(double new_scale);
  void set_strain(const Vector3 &strain);

  // These are local to a rank, and take [sites][3].
  void place(const double *displacements) const; // own atoms and ghosts
  void add_forces(double *forces) const;

private:
  void strain_sites();

  const Sites &sites;
  BorrowedSystem &system;
  double built_scale = 0;
  // For own atoms and ghosts: where the site's numbers start in an array [sites][3], and the
  // site's position without and with the strain.
  std::vector<int> offsets;
  std::vector<Vector3> unstrained, strained;
};
} // namespace LAMMPS_NS::Flow

#endif
