// The order of work within a time step.
//
// Each thread sweeps a run of elements and steps a node as soon as its last element is done, so the fields
// cross the memory bus once per step. Nodes are renumbered in that order. Internal forces gather in a small
// pool of reused slots that stays in cache. Nodes that several threads touch come last and are stepped after
// the sweep, summed in a fixed order so that results repeat exactly.
#pragma once

#include <cstdint>
#include <vector>

namespace boxtomo {

struct Schedule {
  Schedule(const int32_t* mesh_nodes, int32_t element_count, int32_t node_count, int threads);

  std::vector<int32_t> renumbered;                                          // by the mesh's node number
  std::vector<int32_t> nodes, slots, finished, shared_begin, shared_slots;  // as in State
  std::vector<int32_t> node_slot;
  int32_t first_shared = 0, slot_count = 0;
};

}  // namespace boxtomo
