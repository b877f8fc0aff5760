"""Box presets: whole configurations that `boxtomo init --preset` starts from. Installed as boxtomo.meshes."""
