// A bar with a round groove across one face, in mm.
SetFactory("OpenCASCADE");
Box(1) = {0, 0, 0, 8, 24, 4};
Cylinder(2) = {0, 12, -1, 0, 0, 6, 2};
BooleanDifference(3) = { Volume{1}; Delete; }{ Volume{2}; Delete; };
Physical Volume("bar") = {3};
Mesh.MeshSizeMax = 2;
