// A strip with a round notch in one edge, in mm.
SetFactory("OpenCASCADE");
Rectangle(1) = {0, 0, 0, 20, 6};
Disk(2) = {10, 0, 0, 1};
BooleanDifference(3) = { Surface{1}; Delete; }{ Surface{2}; Delete; };
Physical Surface("strip") = {3};
Mesh.MeshSizeMax = 0.8;
