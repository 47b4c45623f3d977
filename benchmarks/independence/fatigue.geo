// A strip 10 mm wide.
SetFactory("OpenCASCADE");
Rectangle(1) = {0, -10, 0, 10, 20};
Physical Surface("strip") = {1};
Mesh.MeshSizeMax = 1.5;
