// The order of work within a time step.
//
// Each thread sweeps a run of elements and steps a node as soon as its last element is done, so the fields
// cross the memory bus once per step. Nodes are renumbered in that order. Internal forces gather in a small
// pool of reused slots that stays in cache. "Late" nodes come last and are stepped after the sweep: those that
// several threads touch, those on a centre line, and those that join two blocks. Their forces are summed in a
// fixed order, so that results repeat exactly.
#pragma once

#include <cstdint>
#include <vector>

#include "kernels.hpp"

namespace boxtomo {

struct SparseRows {
  std::vector<int32_t> begin{0}, columns;
  std::vector<float> weights;

  Rows view() const { return {begin.data(), columns.data(), weights.data()}; }
};

// nodes[i] is not free: it is row i of `rows` times the nodes that are free or tied in an earlier stage.
struct Ties {
  std::vector<int32_t> nodes;
  SparseRows rows;
};

struct Topology {
  std::vector<Element> elements;  // in the order of the sweep
  const int32_t* nodes;
  int32_t node_count;
  std::vector<Ties> stages;
};

// The sign that turns a component in a quadrant's lane into the mesh's, and back.
inline float reflection(int quadrant, int component) { return quadrant >> component & 1 ? -1.0f : 1.0f; }

struct Schedule {
  // Thread t sweeps the elements shares[t] .. shares[t + 1].
  Schedule(const Topology& mesh, const uint8_t* mesh_folds, const std::vector<int32_t>& shares);

  std::vector<int32_t> renumbered;  // by the mesh's node number
  std::vector<int32_t> node_slot;
  std::vector<int32_t> stage_begin;  // each stage's first node, then the number of nodes
  int32_t slot_count = 0;

  // As in State.
  std::vector<Element> elements;
  std::vector<int32_t> nodes, slots, finished;
  int32_t first_late = 0;
  SparseRows own_slots, tied_slots, ties;
  std::vector<uint8_t> folds;

 private:
  void number_late_nodes(const Topology& mesh, const std::vector<int32_t>& last);
  void plan_sweep(const Topology& mesh, const std::vector<int32_t>& last, const std::vector<int32_t>& shares);
  void link_ties(const Topology& mesh);
};

}  // namespace boxtomo
