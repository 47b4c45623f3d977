"""The mesh of an Abaqus input file. `docs/meshes.md` lists what is read, refused and ignored."""
