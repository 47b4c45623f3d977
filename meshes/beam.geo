// A 30 x 8 x 4 mm beam of hexahedra, which are 0.5 mm cubes in its middle.
Point(1) = {-15, 0, -2};
Point(2) = {-3.5, 0, -2};
Point(3) = {3.5, 0, -2};
Point(4) = {15, 0, -2};
Line(1) = {2, 1};
Line(2) = {2, 3};
Line(3) = {3, 4};
Transfinite Curve{1, 3} = 6 Using Progression 1.6;
Transfinite Curve{2} = 15;
Extrude {0, 8, 0} { Curve{1:3}; Layers{16}; Recombine; }
Extrude {0, 0, 4} { Surface{:}; Layers{8}; Recombine; }
Physical Volume("beam") = Volume{:};
