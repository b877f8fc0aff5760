#include "schedule.hpp"

#include <numeric>
#include <stdexcept>

namespace boxtomo {
namespace {

constexpr int32_t kNone = -1, kLate = -2, kTied = -3;

struct Entry {
  int32_t row, column;
  float weight;
};

// Entries keep their order within a row.
SparseRows rows_of(const std::vector<Entry>& entries, int32_t count) {
  SparseRows rows{std::vector<int32_t>(count + 1), std::vector<int32_t>(entries.size()),
                  std::vector<float>(entries.size())};
  for (const Entry& entry : entries) ++rows.begin[entry.row + 1];
  std::partial_sum(rows.begin.begin(), rows.begin.end(), rows.begin.begin());
  std::vector<int32_t> next = rows.begin;
  for (const Entry& entry : entries) {
    rows.columns[next[entry.row]] = entry.column;
    rows.weights[next[entry.row]++] = entry.weight;
  }
  return rows;
}

// For each node, the last element that touches it, or else kLate or kTied.
std::vector<int32_t> last_elements(const Topology& mesh, const uint8_t* folds, const std::vector<int32_t>& shares) {
  std::vector<int32_t> last(mesh.node_count, kNone);
  for (std::size_t thread = 0; thread + 1 < shares.size(); ++thread) {
    for (int32_t index = shares[thread]; index < shares[thread + 1]; ++index) {
      const Element& element = mesh.elements.at(index);
      for (int point = 0; point < element.planes * kPlane; ++point) {
        const int32_t node = mesh.nodes[std::size_t(element.nodes) * kPlane + point];
        int32_t& entry = last.at(node);
        entry = !folds[node] && (entry == kNone || entry >= shares[thread]) ? index : kLate;
      }
    }
  }
  for (const Ties& stage : mesh.stages)
    for (int32_t node : stage.rows.columns) last.at(node) = kLate;
  for (const Ties& stage : mesh.stages)
    for (int32_t node : stage.nodes) last.at(node) = kTied;
  return last;
}

}  // namespace

Schedule::Schedule(const Topology& mesh, const uint8_t* mesh_folds, const std::vector<int32_t>& shares)
    : renumbered(mesh.node_count), node_slot(mesh.node_count, kNone), elements(mesh.elements), finished(1) {
  const std::vector<int32_t> last = last_elements(mesh, mesh_folds, shares);
  number_late_nodes(mesh, last);
  plan_sweep(mesh, last, shares);
  link_ties(mesh);
  folds.resize(mesh.node_count - first_late);
  for (int32_t node = 0; node < mesh.node_count; ++node)
    if (last[node] < 0) folds[renumbered[node] - first_late] = mesh_folds[node];
}

void Schedule::number_late_nodes(const Topology& mesh, const std::vector<int32_t>& last) {
  for (int32_t entry : last) {
    if (entry == kNone) throw std::invalid_argument("a node belongs to no element");
    first_late += entry >= 0;
  }
  int32_t next = first_late;
  for (int32_t node = 0; node < mesh.node_count; ++node)
    if (last[node] == kLate) renumbered[node] = next++;
  for (const Ties& stage : mesh.stages) {
    stage_begin.push_back(next);
    for (int32_t node : stage.nodes) renumbered[node] = next++;
  }
  if (next != mesh.node_count) throw std::invalid_argument("a node is tied twice");
  stage_begin.push_back(next);
}

void Schedule::plan_sweep(const Topology& mesh, const std::vector<int32_t>& last, const std::vector<int32_t>& shares) {
  std::vector<Entry> late_slots;
  std::vector<int32_t> open_slot(mesh.node_count, kNone);
  int32_t next_node = 0;
  for (std::size_t thread = 0; thread + 1 < shares.size(); ++thread) {
    const int32_t first_slot = slot_count;
    std::vector<int32_t> free_slots;
    for (int32_t index = shares[thread]; index < shares[thread + 1]; ++index) {
      Element& element = elements[index];
      const int32_t *begin = mesh.nodes + std::size_t(element.nodes) * kPlane, *end = begin + element.planes * kPlane;
      element.nodes = int32_t(nodes.size() / kPlane);
      nodes.insert(nodes.end(), begin, end);
      for (const int32_t* node = begin; node < end; ++node) {
        if (open_slot[*node] < first_slot) {
          if (free_slots.empty() || last[*node] < 0) free_slots.push_back(slot_count++);
          open_slot[*node] = free_slots.back();
          free_slots.pop_back();
          if (last[*node] < 0) late_slots.push_back({renumbered[*node] - first_late, open_slot[*node], 1.0f});
        }
        slots.push_back(open_slot[*node]);
      }
      for (const int32_t* node = begin; node < end; ++node) {
        if (last[*node] != index) continue;
        node_slot[next_node] = open_slot[*node];
        renumbered[*node] = next_node++;
        free_slots.push_back(open_slot[*node]);
      }
      finished.push_back(next_node);
    }
  }
  for (int32_t& node : nodes) node = renumbered[node];
  nodes.resize(nodes.size() + kEdge * kPlane);  // an element fetches ahead for as many planes as it has itself
  own_slots = rows_of(late_slots, mesh.node_count - first_late);
}

void Schedule::link_ties(const Topology& mesh) {
  std::vector<Entry> forward, backward;
  for (const Ties& stage : mesh.stages) {
    for (std::size_t row = 0; row < stage.nodes.size(); ++row) {
      const int32_t node = renumbered[stage.nodes[row]];
      node_slot[node] = slot_count++;
      for (int32_t entry = stage.rows.begin.at(row); entry < stage.rows.begin.at(row + 1); ++entry) {
        const int32_t anchor = renumbered[stage.rows.columns.at(entry)];
        forward.push_back({node - first_late, anchor, stage.rows.weights.at(entry)});
        backward.push_back({anchor - first_late, node_slot[node], stage.rows.weights[entry]});
      }
    }
  }
  ties = rows_of(forward, mesh.node_count - first_late);
  tied_slots = rows_of(backward, mesh.node_count - first_late);
}

}  // namespace boxtomo
