// The right half of a block with a round inclusion. To mesh it: gmsh -2 inclusion.geo
Point(1) = {0, 0, 0}; Point(2) = {1, 0, 0}; Point(3) = {1, 2, 0}; Point(4) = {0, 2, 0};
Point(5) = {0, 1.5, 0}; Point(6) = {0, 1, 0}; Point(7) = {0.5, 1, 0}; Point(8) = {0, 0.5, 0};
Line(1) = {1, 2}; Line(2) = {2, 3}; Line(3) = {3, 4}; Line(4) = {4, 5};
Circle(5) = {5, 6, 7}; Circle(6) = {7, 6, 8}; Line(7) = {8, 1}; Line(8) = {5, 8};
Curve Loop(1) = {1, 2, 3, 4, 5, 6, 7}; Plane Surface(1) = {1};
Curve Loop(2) = {8, -6, -5}; Plane Surface(2) = {2};
Mesh.MeshSizeMax = 0.11;

Physical Curve("base") = {1};
Physical Curve("grip") = {3};
Physical Curve("symmetry") = {4, 7, 8};
Physical Surface("matrix") = {1};
Physical Surface("inclusion") = {2};
