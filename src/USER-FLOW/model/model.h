// A normalizing flow on one supercell. Every kind of model is used through this interface.
//
// A model maps standard normal noise to displacements from the sites, in the box's frame. Its
// ln q is normalised over the positions of N - 1 atoms relative to the remaining one, each atom
// labelled by its site. The work of a sample is w = U / kT + ln q.
#ifndef FLOW_MODEL_MODEL_H
#define FLOW_MODEL_MODEL_H

#include "common/potential.h"
#include "crystal/supercell.h"
FLOW_BEGIN_C

typedef struct {
  double thermal_energy; // kT
  double strain[3];      // of the supercell's box, as in flow_potential.set_strain
} flow_state;

// The states that a model is trained for. Equal bounds mean a single one.
typedef struct {
  double thermal_energy[2];
  double strain[2]; // along each axis, from the box that the crystal was found in
} flow_range;

// A size keyword of a kind of model.
typedef struct {
  const char *keyword;
  bool whole; // takes an integer
  double lowest, highest;
} flow_size_keyword;

enum { FLOW_MOST_SIZE_KEYWORDS = 12 };

typedef struct {
  uint32_t seed;
  double thermal_energy;
  flow_range range;
  bool long_range;                       // the potential has no cutoff
  double sizes[FLOW_MOST_SIZE_KEYWORDS]; // in the order of the kind's keywords; NAN for the default
} flow_model_settings;

// A [rows][columns] block of the parameters.
typedef struct {
  char name[64];
  size_t offset;
  int rows, columns;
  double rate;       // relative learning rate; 0 freezes the block
  bool precondition; // step in the eigenbasis of the gradient's covariances
} flow_tensor;

enum { FLOW_ENTRY_NAME_SIZE = 128 };

// Writes "group/tensor" into `name` and returns it.
const char *flow_tensor_name(const flow_tensor *tensor, const char *group,
                             char name[FLOW_ENTRY_NAME_SIZE]);

typedef enum {
  FLOW_SCHEDULE_LINEAR, // short warm-up, then down to zero at the end of the run
  FLOW_SCHEDULE_STEPS,  // cut tenfold at 250,000 and 500,000 steps, or late in a shorter run
} flow_schedule;

// How a kind of model is trained unless the user says otherwise.
typedef struct {
  int batch;
  double rate, momentum, variance_decay, epsilon;
  double gradient_limit; // on the norm of the gradient of the mean work
  flow_schedule schedule;
} flow_recipe;

typedef enum {
  FLOW_PUSH_BASE,   // the base distribution alone
  FLOW_PUSH_SAMPLE, // the whole flow
  FLOW_PUSH_RECORD, // the whole flow, remembered for the next pull
} flow_push_mode;

// Derivatives of the work of the samples of the last FLOW_PUSH_RECORD.
typedef struct {
  const double *energy_gradients; // [count][sites][3], of U / kT
  const double *weights;          // [count], each sample's share of parameter_gradient
  float *parameter_gradient;      // added to; may be NULL, and then so may the weights
  double *noise_gradients;        // [count][noise_size]; may be NULL
} flow_pull;

typedef struct flow_model flow_model;

typedef struct {
  const char *name;
  int keyword_count;
  const flow_size_keyword *keywords;
  // Both fill in the model's tensors, initial parameters, noise_size, capacity, recipe and `own`.
  bool (*create)(flow_model *model, const flow_model_settings *settings, flow_error *error);
  bool (*load)(flow_model *model, const flow_archive *archive, flow_error *error);
  void (*save)(const flow_model *model, flow_archive *archive); // all but the tensors
  void (*release)(flow_model *model); // also after a failed create or load
  // Collective, may be NULL: a first guess at the parameters, from energies, which may change
  // their number. A model from flow_model_continue is only adjusted to its new potential and range.
  bool (*fit)(flow_model *model, const flow_potential *potential, const flow_ranks *ranks,
              uint32_t seed, flow_error *error);
  bool (*prepare)(flow_model *model, flow_error *error); // for model->state and ->parameters
  void (*push)(flow_model *model, flow_push_mode mode, int count, const double *noise,
               double *displacements, double *log_q);
  void (*pull)(flow_model *model, int count, const flow_pull *pull);
  void (*density)(flow_model *model, int count, const double *displacements, double *log_q);
} flow_model_kind;

struct flow_model {
  const flow_model_kind *kind;
  const flow_supercell *supercell; // borrowed
  flow_range range;
  flow_state state;
  flow_recipe recipe;
  int noise_size; // normal numbers per sample
  int capacity;   // most samples in one push, pull or density call; the same on every rank
  int tensor_count;
  flow_tensor *tensors;
  size_t parameter_count;
  float *parameters;
  size_t workspace_bytes;
  void *own; // the kind's
};

const flow_model_kind *flow_model_kind_named(const char *name); // or NULL

flow_model *flow_model_create(const flow_model_kind *kind, const flow_supercell *supercell,
                              const flow_model_settings *settings, flow_error *error);
// The supercell must be one of flow_crystal_load(archive).
flow_model *flow_model_load(const flow_archive *archive, const flow_supercell *supercell,
                            flow_error *error);
// The same, to be trained further for another range of states. The supercell's crystal may have
// been stretched. Parameters that only the new range needs start at zero.
flow_model *flow_model_continue(const flow_archive *archive, const flow_supercell *supercell,
                                flow_range range, flow_error *error);
void flow_model_save(const flow_model *model, flow_archive *archive); // with its crystal
void flow_model_free(flow_model *model);

// For the kinds: appends a zeroed tensor, moving model->parameters. Returns its index, or -1.
int flow_model_add_tensor(flow_model *model, flow_tensor tensor, flow_error *error);

// Needed before the calls below, and again whenever the state or the parameters change.
bool flow_model_prepare(flow_model *model, flow_state state, flow_error *error);

// The map from the crystal's own cell to its cell at this state, in the crystal's frame.
flow_matrix3 flow_model_deformation(const flow_model *model, flow_state state);

// Whether the model was trained for this state. Outside its range it is exact but less efficient.
bool flow_model_covers(const flow_model *model, flow_state state);

// These are local to a rank and take 0 <= count <= capacity. noise is [count][noise_size],
// displacements [count][sites][3]. push gives displacements of zero mean; density takes any mean,
// and gives -infinity where the model has no weight.
void flow_model_push(flow_model *model, flow_push_mode mode, int count, const double *noise,
                     double *displacements, double *log_q);
void flow_model_pull(flow_model *model, int count, const flow_pull *pull);
void flow_model_density(flow_model *model, int count, const double *displacements, double *log_q);

FLOW_END_C
#endif
