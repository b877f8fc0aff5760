#include "schedule.hpp"

#include <stdexcept>

#include "kernels.hpp"
#include "team.hpp"

namespace boxtomo {
namespace {

constexpr int32_t kNone = -1, kShared = -2;

// For each node, the last element that touches it, or kShared if more than one thread does.
std::vector<int32_t> last_elements(const int32_t* mesh_nodes, int32_t element_count, int32_t node_count, int threads) {
  std::vector<int32_t> last(node_count, kNone);
  for (int thread = 0; thread < threads; ++thread) {
    const int32_t begin = share_begin(element_count, thread, threads);
    for (int32_t element = begin; element < share_begin(element_count, thread + 1, threads); ++element) {
      for (int point = 0; point < kPoints; ++point) {
        int32_t& entry = last.at(mesh_nodes[std::size_t(element) * kPoints + point]);
        entry = entry == kNone || entry >= begin ? element : kShared;
      }
    }
  }
  return last;
}

}  // namespace

Schedule::Schedule(const int32_t* mesh_nodes, int32_t element_count, int32_t node_count, int threads)
    : renumbered(node_count),
      nodes(std::size_t(element_count) * kPoints),
      slots(nodes.size()),
      finished(element_count + 1),
      shared_begin(1),
      node_slot(node_count, kNone) {
  const std::vector<int32_t> last = last_elements(mesh_nodes, element_count, node_count, threads);
  std::vector<int32_t> shared_nodes;
  for (int32_t node = 0; node < node_count; ++node) {
    if (last[node] == kNone) throw std::invalid_argument("a node belongs to no element");
    if (last[node] == kShared) shared_nodes.push_back(node);
  }
  first_shared = node_count - int32_t(shared_nodes.size());
  for (std::size_t i = 0; i < shared_nodes.size(); ++i) renumbered[shared_nodes[i]] = first_shared + int32_t(i);

  std::vector<std::vector<int32_t>> slots_of_shared(shared_nodes.size());
  std::vector<int32_t> open_slot(node_count, kNone);
  int32_t next_node = 0;
  for (int thread = 0; thread < threads; ++thread) {
    const int32_t first_slot = slot_count;
    std::vector<int32_t> free_slots;
    for (int32_t element = share_begin(element_count, thread, threads);
         element < share_begin(element_count, thread + 1, threads); ++element) {
      const std::size_t here = std::size_t(element) * kPoints;
      for (std::size_t at = here; at < here + kPoints; ++at) {
        const int32_t node = mesh_nodes[at];
        if (open_slot[node] < first_slot) {
          if (free_slots.empty()) free_slots.push_back(slot_count++);
          open_slot[node] = free_slots.back();
          free_slots.pop_back();
          if (last[node] == kShared) slots_of_shared[renumbered[node] - first_shared].push_back(open_slot[node]);
        }
        slots[at] = open_slot[node];
      }
      for (std::size_t at = here; at < here + kPoints; ++at) {
        const int32_t node = mesh_nodes[at];
        if (last[node] != element) continue;
        node_slot[next_node] = open_slot[node];
        renumbered[node] = next_node++;
        free_slots.push_back(open_slot[node]);
      }
      finished[element + 1] = next_node;
    }
  }

  for (std::size_t at = 0; at < nodes.size(); ++at) nodes[at] = renumbered[mesh_nodes[at]];
  for (const std::vector<int32_t>& list : slots_of_shared) {
    shared_slots.insert(shared_slots.end(), list.begin(), list.end());
    shared_begin.push_back(int32_t(shared_slots.size()));
  }
}

}  // namespace boxtomo
