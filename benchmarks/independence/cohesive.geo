// A beam with a notch in the middle of its lower edge, in mm.
SetFactory("OpenCASCADE");
Rectangle(1) = {0, 0, 0, 440, 100};
Rectangle(2) = {217.5, 0, 0, 5, 30};
BooleanDifference(3) = { Surface{1}; Delete; }{ Surface{2}; Delete; };
Physical Surface("beam") = {3};
Mesh.MeshSizeMax = 12;
