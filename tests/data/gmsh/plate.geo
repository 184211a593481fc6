// Two unit squares side by side. make.py saves them in each of the ways that people do.
Point(1) = {0, 0, 0}; Point(2) = {1, 0, 0}; Point(3) = {2, 0, 0};
Point(4) = {2, 1, 0}; Point(5) = {1, 1, 0}; Point(6) = {0, 1, 0};
Point(7) = {5, 5, 0};  // in no cell, like the centre of an arc
Line(1) = {1, 2}; Line(2) = {2, 3}; Line(3) = {3, 4}; Line(4) = {4, 5};
Line(5) = {5, 6}; Line(6) = {6, 1}; Line(7) = {2, 5};
Curve Loop(1) = {1, 7, 5, 6}; Plane Surface(1) = {1};
Curve Loop(2) = {2, 3, 4, -7}; Plane Surface(2) = {2};
Transfinite Curve{:} = 3;

// The tags are also those of other curves and surfaces.
Physical Curve("left", 1) = {6};
Physical Curve("floor", 2) = {1, 2};
Physical Curve("right: pulled/pushed", 3) = {-3};
Physical Curve("walls", 4) = {1, 2, 6};
Physical Curve("seam", 5) = {7};
Physical Curve(6) = {4, 5};
Physical Surface("soft", 2) = {1};
Physical Surface("hard", 1) = {2};
Physical Surface("depth", 3) = {1, 2};
Physical Point("far", 1) = {7};
