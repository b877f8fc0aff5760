// What the vectorised kernels and the portable driver share. Plain data only: an inline function or a
// standard container here would be compiled for several instruction sets, and the linker keeps any one.
#pragma once

#include <cstddef>
#include <cstdint>

namespace boxtomo {

constexpr int kEdge = 5;  // Gauss-Lobatto-Legendre points along an element's edge
constexpr int kPlane = kEdge * kEdge;
constexpr int kPoints = kPlane * kEdge;  // ordered (radial, y, x), x fastest
constexpr int kMaxLanes = 16;
constexpr int kMaxMechanisms = 4;
constexpr int kMaxTaps = 6;  // B-splines that overlap at one time

// Geometry and material at one point, in the local (east, north, up) frame of the box's coordinates.
// Everything from `a` on, except `q`, includes the quadrature weight. Mirrors POINT_FIELDS in medium.py.
struct Point {
  float x_east, y_east, y_north, z_up;  // gradients of the element's coordinates, 1/m
  float inverse_radius, tan_over_radius;
  float a, c, f, l, n;  // unrelaxed Love moduli
  float a_minus_2n;
  float q;               // share of the stiffness that acts on the memory field
  float bulk_q;          // takes that loss back out of pure compression
  float half_weight;     // rho g / 2
  float gravity_spring;  // rho (4 pi G rho - 2 g / r)
};
static_assert(sizeof(Point) == 64, "one cache line");

// Leapfrog step of one node: change = keep * change + gain * (force - spring * u); u += change.
struct NodeRule {
  float keep[3], gain[3], spring;
  int32_t forced;  // row in the force buffer, or -1
  int32_t slot;    // where its internal force gathers, unless threads share the node
};

// Arrays are of SIMD vectors with one event per lane.
struct State {
  const Point* points;      // [element][kPoints]
  const int32_t* nodes;     // [element][kPoints]
  const int32_t* slots;     // [element][kPoints]
  const int32_t* finished;  // nodes finished[e] .. finished[e + 1] are complete after element e
  const NodeRule* rules;
  const int32_t *shared_begin, *shared_slots;  // slots of node first_shared + i, in compressed rows
  int32_t first_shared;

  float* wave;      // [node][displacement 3, memory field 3 if attenuating]
  float* history;   // [node][last change 3, 3 for each mechanism but the first]
  float* internal;  // [slot][3]

  int mechanisms;
  float decay[kMaxMechanisms], drive[kMaxMechanisms];

  const float* forces;  // [tap][forced][3]
  std::size_t forced_count;
  int taps;
  float tap_weights[kMaxTaps];
};

struct Kernels {
  int lanes;
  // Internal forces of elements [begin, end), stepping each node as soon as its last element is done.
  void (*sweep)(const State&, int32_t begin, int32_t end);
  // Steps the shared nodes [begin, end) once every thread has swept.
  void (*step_shared)(const State&, int32_t begin, int32_t end);
  // force[node][3] += K wave, for `count` elements, with wave[node][6].
  void (*add_stiffness)(const Point*, const int32_t* nodes, int32_t count, const float* wave, float* force);
};

// Each returns its narrowest kernels with at least `lanes` lanes, or else its widest.
namespace baseline {
Kernels kernels(int lanes);
}
namespace avx2 {
Kernels kernels(int lanes);
}
namespace avx512 {
Kernels kernels(int lanes);
}

}  // namespace boxtomo
