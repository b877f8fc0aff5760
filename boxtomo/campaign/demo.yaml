# Made by `boxtomo demo`: a small synthetic study, at long periods so that it runs in minutes.
box: {latitude: 40, longitude: -105, width_deg: 16, height_deg: 16, depth_km: 450}
band: {periods_s: [60, 75, 200, 300]}
mesh: {thinnest_layer_km: 30}   # the crust shares an element with the lid, which doubles the time step
inversion: {iterations: 2}
