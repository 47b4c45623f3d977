// A plate with a hole, in mm.
SetFactory("OpenCASCADE");
Rectangle(1) = {0, 0, 0, 30, 60};
Disk(2) = {12, 30, 0, 4};
BooleanDifference(3) = { Surface{1}; Delete; }{ Surface{2}; Delete; };
Physical Surface("plate") = {3};
Mesh.MeshSizeMax = 2.5;
