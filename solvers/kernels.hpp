// What the vectorised kernels and the portable driver share. Plain data only: an inline function or a
// standard container here would be compiled for several instruction sets, and the linker keeps any one.
//
// The mesh is symmetric about both of its centre lines, and so are the equations. One quarter is stored, and a
// SIMD vector holds the four mirror images of a node for each of one, two or four events: lane = 4 event + quadrant.
// Bit 0 of the quadrant reverses east, and bit 1 north.
#pragma once

#include <cstddef>
#include <cstdint>

namespace boxtomo {

constexpr int kEdge = 5;               // Gauss-Lobatto-Legendre points across an element, and at most down it
constexpr int kPlane = kEdge * kEdge;  // points are ordered (radial, y, x), x fastest
constexpr int kFewestPlanes = 3;
constexpr int kQuadrants = 4;
constexpr int kMaxLanes = 16;
constexpr int kMaxMechanisms = 4;
constexpr int kMaxTaps = 6;       // B-splines that overlap at one time
constexpr int kLayerFilters = 7;  // states per point and absorbing direction: 4 gradients, 3 divergences
constexpr int kProducts = 9;      // the fields of Moduli, Azimuthal and Loss

struct Quad {
  float of[kQuadrants];
};

// The structures up to Element have twins in boxtomo/wavefield/cpu/layout.py.

// One row of elements along longitude, latitude or radius. Derivatives are per radian, or times the radius.
struct Line {
  float derivative[kEdge][kEdge];
  float divergence[kEdge][kEdge];  // its adjoint under `weight`
  float weight[kEdge];
  float secant[kEdge], tangent[kEdge];              // of the latitude
  float half_weight[kEdge], gravity_spring[kEdge];  // r rho g / 2 and r^2 rho (4 pi G rho - 2 g / r)
  float pass[kEdge], keep[kEdge], gain[kEdge];      // the absorbing layer's filter
  int32_t absorbing;
};

// Unrelaxed Love moduli at a point.
struct Moduli {
  Quad a, c, f, l, n;
};

// Vertical shear along the azimuth psi from north has the modulus l + gc cos 2 psi + gs sin 2 psi.
struct Azimuthal {
  Quad gc, gs;
};

// Of one plane of an element.
struct Loss {
  Quad q;     // share of the stiffness that acts on the memory field
  Quad bulk;  // takes that loss back out of pure compression
};

// Where points are moved along the radius: what the radial derivative adds to the gradient east, north and up.
struct Shape {
  Quad east, north, up;
  Quad thickness;  // relative to the unmoved element's
};

// What a fluid adds to a node that it wets: a mass that moves up and down with it, one on a spring, and a dashpot.
struct Water {
  Quad solid_share;  // of the mass that moves up and down with the node
  Quad spring;       // N/m
  Quad response;     // (natural frequency x time step)^2
  Quad drag;         // N per m of change in one step
};

struct Element {
  int32_t x, y, z;  // its lines
  int32_t planes;
  int32_t nodes, material, shape;  // its first plane in those arrays; `shape` is -1 if it has none
};

struct Operator {
  const Line* lines;
  const Moduli* moduli;
  const Loss* losses;
  const Shape* shapes;
  const Azimuthal* azimuthal;  // beside `moduli`, or null
};

// Leapfrog step of one node: change += gain * force; u += change.
struct alignas(32) NodeRule {
  Quad gain;
  int32_t water;   // row in the water arrays, or -1
  int32_t forced;  // row in the force buffer, or -1
  int32_t slot;    // where its internal force gathers
};

// Sparse rows: row i has the entries begin[i] .. begin[i + 1].
struct Rows {
  const int32_t *begin, *columns;
  const float* weights;
};

// The float arrays hold SIMD vectors.
struct State {
  Operator stiffness;
  const Element* elements;
  const int32_t *nodes, *slots;  // [plane][kPlane]
  const int32_t* finished;       // nodes finished[e] .. finished[e + 1] are complete after element e
  const int32_t* first_filter;   // of each element, in planes of `filters`
  const NodeRule* rules;
  const Water* water;

  // Row i is for node first_late + i.
  int32_t first_late;
  Rows own_slots, tied_slots, ties;
  const uint8_t* folds;  // the quadrant bits that leave the node where it is

  float* wave;      // [node][displacement 3, memory field 3 if attenuating]
  float* history;   // [node][last change 3, 3 for each mechanism but the first]
  float* internal;  // [slot][3]
  float* filters;   // [plane][kLayerFilters x kPlane]
  float* sea;       // [water][displacement, last change]

  int mechanisms;
  float decay[kMaxMechanisms], drive[kMaxMechanisms];

  const float* forces;  // [tap][forced][3]
  std::size_t forced_count;
  int taps;
  float tap_weights[kMaxTaps];
};

// Some elements outside the absorbing layer, whose nodes are numbered on their own.
struct Region {
  const Element* elements;
  const int32_t* nodes;  // [plane][kPlane]
  const int32_t* rows;   // of each of those nodes in the state
};

using RangeKernel = void (*)(const State&, int32_t begin, int32_t end);

struct Kernels {
  int lanes;
  RangeKernel sweep;      // internal forces of some elements, stepping each node once its last element is done
  RangeKernel collect;    // totals the force on tied nodes
  RangeKernel step_late;  // steps the free nodes that the sweep could not
  RangeKernel spread;     // moves tied nodes to where their ties put them
  // force[node][3] += K wave, for `count` elements outside the absorbing layer, with wave[node][6].
  void (*add_stiffness)(const Operator&, const Element*, int32_t count, const int32_t* nodes, const float* wave,
                        float* force);
  // sums[plane][kPlane][kProducts] += the derivatives of wave . K stored, with stored[node of the region][3].
  void (*add_products)(const State&, const Region&, int32_t begin, int32_t end, const float* stored, float* sums);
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
