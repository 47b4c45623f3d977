// The right half of a block of rock, 20 m high.
SetFactory("OpenCASCADE");
Rectangle(1) = {0, -10, 0, 10, 20};
Physical Surface("rock") = {1};
Mesh.MeshSizeMax = 2;
