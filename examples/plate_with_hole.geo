// A quarter of a plate with a round hole. To mesh it: gmsh -2 plate_with_hole.geo
Point(1) = {0, 0, 0};
Point(2) = {5, 0, 0, 1}; Point(3) = {100, 0, 0, 25}; Point(4) = {100, 100, 0, 25};
Point(5) = {0, 100, 0, 25}; Point(6) = {0, 5, 0, 1};
Line(1) = {2, 3}; Line(2) = {3, 4}; Line(3) = {4, 5}; Line(4) = {5, 6}; Circle(5) = {6, 1, 2};
Curve Loop(1) = {1:5}; Plane Surface(1) = {1};
Mesh.ElementOrder = 2;

Physical Curve("ysym") = {1};
Physical Curve("pull") = {2};
Physical Curve("xsym") = {4};
Physical Curve("hole") = {5};
Physical Surface("plate") = {1};
