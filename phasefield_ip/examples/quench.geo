// A slab 4 mm long and 2 mm deep, as a regular grid with no imperfection.
SetFactory("OpenCASCADE");
Rectangle(1) = {0, 0, 0, 4, 2};
Transfinite Curve{1, 3} = 9;
Transfinite Curve{2, 4} = 5;
Transfinite Surface{1};
Physical Surface("ceramic") = {1};
Physical Curve("surface") = {1};
