# Made by `boxtomo demo`: a small synthetic study, at long periods and on a lean mesh so that it runs in minutes.
box: {latitude: 40, longitude: -105, width_deg: 14, height_deg: 14, depth_km: 280}
band: {periods_s: [60, 75, 200, 300]}
duration_s: 1000
mesh:
  thinnest_layer_km: 50   # the crust shares an element with the lid, which lengthens the time step
  absorbing_elements: 2
  core_reflections: false
inversion: {iterations: 2}
