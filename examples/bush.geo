// A tube with the radii 10 and 20, and the length 10. To mesh it: gmsh -3 bush.geo
SetFactory("OpenCASCADE");
Cylinder(1) = {0, 0, 0, 0, 0, 10, 20}; Cylinder(2) = {0, 0, 0, 0, 0, 10, 10};
BooleanDifference(3) = {Volume{1}; Delete;}{Volume{2}; Delete;};
Mesh.MeshSizeMax = 5.5;
Mesh.ElementOrder = 2;

inner() = Surface In BoundingBox{-11, -11, -1, 11, 11, 11};
bottom() = Surface In BoundingBox{-21, -21, -1, 21, 21, 1};
top() = Surface In BoundingBox{-21, -21, 9, 21, 21, 11};
outer() = Surface{:};
outer() -= {inner(), bottom(), top()};
Physical Surface("inner") = {inner()};
Physical Surface("outer") = {outer()};
Physical Surface("bottom") = {bottom()};
Physical Surface("top") = {top()};
Physical Volume("rubber") = {3};
