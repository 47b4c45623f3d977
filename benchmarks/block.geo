SetFactory("OpenCASCADE");
Box(1) = {0, -6, 0, 6, 12, 6};
Physical Volume("block") = {1};
Mesh.MeshSizeMax = 1.5;
