SetFactory("OpenCASCADE");
Box(1) = {0, 0, 0, 1, 1, 1};
Transfinite Curve{:} = 2;
Physical Surface("left") = {1};
Physical Surface("right") = {2};
Physical Surface("walls") = {1, 3, 5};
Physical Curve("edge") = {1};
Physical Volume("block") = {1};
