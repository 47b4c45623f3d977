// Half the section of a round bar of radius 5 mm, with a groove of radius 2. The axis is x = 0.
SetFactory("OpenCASCADE");
Rectangle(1) = {0, -12, 0, 5, 24};
Disk(2) = {5, 0, 0, 2};
BooleanDifference(3) = { Surface{1}; Delete; }{ Surface{2}; Delete; };
Physical Surface("bar") = {3};
Mesh.MeshSizeMax = 1;
