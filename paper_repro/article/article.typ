// The text of the report. `paper-repro report` typesets it as a PDF and as an HTML page.
// Whatever depends on a computation is placed by a function of reporting/report.typ.

#import "report.typ": *
#import "evidence.typ": evidence

#show: report.with[Do the claims of “A class of Discontinuous Galerkin methods for nonlinear
  variational problems” hold?]

#let jump(v) = $bracket.l.stroked #v bracket.r.stroked$
#let Pen = math.op("Pen")

This is an independent reproduction of the paper by Grekas, Koumatos, Makridakis and Vikelis
@paper. We wrote its method anew in Firedrake @firedrake. We had the LaTeX source of the accepted
version, but not its figures and tables, which are images. So we test the statements in its text,
and every number here is ours. Numbered equations, lemmas, figures and tables follow the paper,
and lettered ones are ours.

The paper minimises an energy over piecewise polynomials that may jump between triangles. It adds a
_consistency term_ to the energy, and one of two _penalties_ on the jumps, (3.4) or (3.6), with a
weight $alpha$. The formulas follow our summary. The energy has many local minima, so the solver
matters. Ours is Newton's method with a _continuation_: it begins with a larger weight and a
smoothed penalty, and approaches the given ones in steps.

#summary()

= The method

The problem is to minimise $integral_Omega (W(nabla u) - f dot u)$ among functions with $u = u_0$
on the boundary of $Omega$. The density $W(F)$ grows like $abs(F)^p$, and $S = D W$ is its stress.
The paper seeks $u_h$ among piecewise polynomials of degree $q$ on a mesh of triangles $K$, and
these polynomials may jump across an edge $e$. We write $jump(dot)$ for the jump, ${dot}$ for the
mean of the two sides, $n$ for the normal and $h_e$ for the size of the edge. On the boundary, the
jump is $u_h - u_0$. Apart from the load $f$, the discrete energy is

#numbered(
  [(3.3)],
  $ E_h (u_h) = sum_K integral_K W(nabla u_h) $,
  $ - sum_(e "interior") integral_e {P S(nabla u_h)} : jump(u_h times.o n) $,
  $ + alpha Pen(u_h). $,
)

Here $P$ is the $L^2$ projection on polynomials of degree $q - 1$. The second sum is the
_consistency term_, and is the paper's new idea. It cancels the work that the stress does on the
jumps, so that an affine map solves the discrete equations inside the domain. The last term is a
_penalty_ on the jumps, with the weight $alpha$. The paper proposes two:

#numbered([(3.4)], $ Pen = (1 + N)^((p-1) slash p) J^(1 slash p), $)
#numbered([(3.6)], $ Pen = (1 + N^((p-2) slash p)) J^(2 slash p). $)

Both are built from two sums over the mesh. The first, $N$, is the $p$-th power of the _broken
seminorm_ (2.7). The _broken norm_ is $norm(u_h) = (N + integral abs(u_h)^p)^(1 slash p)$.

#numbered(
  [],
  $ N = sum_K integral_K abs(nabla u_h)^p $,
  $ + sum_(e "interior") h_e^(1-p) integral_e abs(jump(u_h))^p, $,
  $ wide J = sum_("all" e) h_e^(1-p) integral_e abs(jump(u_h))^p. $,
)

For small jumps, penalty (3.4) grows like their size, and (3.6) like its square. Only (3.6) with
$p = 2$ is convex, so the discrete energy can have many local minima although $W$ is convex. If $alpha$ is too
small, the energy is _unbounded below_: it has no minimum at all.

= How we test

Section 5 has four experiments at degree 1, in which the unknown is a plane deformation $y$. In the
two _patch tests_, the boundary of a square is stretched by 10% in one direction with
$W = abs(F)^4$, or compressed by 10% with $W = abs(F)^6$. The solution $y_0$ is affine, so any error is caused by the method. The
other two experiments have the smooth solution $y_0 = (1.1 x_1, x_2 + 0.1 sin pi (x_1 + x_2))$ and
$W = abs(F)^p$ with $p = 2$ and 4. They measure the order at which the error falls with the mesh
size $h$.

The paper leaves several choices open, and we call a set of such choices an _interpretation_. In
ours, the unit square is cut into $n^2$ squares of four triangles each, with $h = 1 slash n$. The
weight $alpha$ runs from 20 to 320, $h_e$ is the length of the edge, and the boundary values are not
interpolated. Newton's method starts from the undeformed body, $y = x$.

We also test other interpretations, two of which come from the first author's public code. The
optimiser @optimiser uses nonlinear conjugate gradients. We use PETSc's version of them. They are
slow, so we run them on coarse meshes only ($n = 8$ and 16), with at most 100,000 evaluations of the
energy. The code for an earlier paper @collagen penalises jumps of the gradient, and takes the mean
diameter of the two adjacent triangles as $h_e$. We call that choice _cell size_. We do not know
what was run for the present paper.

#rich(results.words.rule)

= The experiments of Section 5

#captioned("statements")[*Table A.* The statements of Section 5 and of its captions, as we split
  them. The column “Cell size” changes $h_e$, and the next one changes the solver and has the coarse
  meshes. “Unbounded” means that some of the computed states are local minima of an energy that is
  unbounded below. A dagger marks a criterion that we chose after seeing data. We cannot test the two
  error levels, which depend on the stopping rule of the authors' optimiser.
][#statements()]

#finding("solvers")
#finding("exactness")
#finding("second_penalty")
#finding("facet_size")
#finding("areas")
#finding("low_order")
#finding("interpolated_data")

#picture("figure1", width: 86%)[*Figure 1.* Errors of the patch tests against $alpha$, in $L^1$ and
  in the broken seminorm with $p = 1$. The vertical axes skip the empty decades. The errors in the
  lower strips are the noise of the solver. A cross marks a case that has no minimiser.]
#picture("figure1_cell_size")[*Figure A.* Figure 1 with the cell size as $h_e$.]
#picture("figure2", width: 85%)[*Figure 2.* The factor $det nabla y_h$ by which the computed
  deformation changes the area of each triangle, in tension.]
#picture("figure2_cell_size")[*Figure B.* Figure 2 with the cell size as $h_e$.]
#picture("figure3", width: 92%)[*Figure 3.* Error in the broken $W^(1,2)$ norm for the smooth
  solution. Most curves lie on that of continuous elements.]

#convergence("manufactured_p2")[*Table 1.* Error in the broken $W^(1,2)$ norm for $p = 2$, with the
  order in brackets.]
#convergence("manufactured_p4")[*Table 2.* The same for $p = 4$.]

= The analysis of Sections 3 and 4

The paper has no experiments for its lemmas, so the tests in Table B are our own. A computation can
refute such a result but cannot prove it, and “yes” means that we found no counterexample. The
errata at the end give the counterexamples and the repairs.

#captioned("theorems")[*Table B.* The results of the analysis. A dagger marks a criterion that we chose after seeing data. The _lifting_ spreads each jump
  over the adjacent triangles, and the _discrete gradient_ is $nabla u_h$ minus that lifting. The
  inf-sup condition says that the linearised equations are stable, uniformly in $h$.][#theorems()]

== The missing boundary term

Integration by parts leaves the work of the traction $S n$ on the boundary, just as on the interior
edges. Nitsche's method cancels that work by adding

#numbered([], $ - sum_(e subset partial Omega) integral_e P S(nabla u_h) : ((u_h - u_0) times.o n) $)

to the energy. The paper names that method, but (3.3) has only the penalty on the boundary. So
has (2.11), the variant that Section 4 analyses, which takes the stress of the mean gradient. With
(3.6), the exact solution therefore does not satisfy the discrete equations.

#finding("boundary_order")

#picture("orders", width: 80%)[*Figure C.* Error in the broken $H^1$ norm at degrees 1 to 3, in the
  setting of Section 4: penalty (3.6) with $p = 2$, and $W(F) = abs(F)^2 slash 2 + (1 + abs(F)^2)^(1 slash 2)$.]

*At degree 1, the error gains a logarithmic factor.* For $W = abs(F)^2$, penalty (3.6) alone imposes
the Robin condition $2 alpha (y - y_0) = -h thin partial y slash partial n$. The normal derivative
jumps by some vector $delta$ at each corner of the square, so the boundary values of the error jump
by $h delta slash (2 alpha)$. A harmonic
function with such a jump has a logarithmically large energy, which gives

#numbered(
  [],
  $ ("error" slash h)^2 approx "constant" $,
  $ + (2 ln (1 slash h)) / (pi (2 alpha)^2) sum_"corners" abs(delta)^2. $,
)

#finding("logarithm")
#finding("large_alpha")

== Leaving out the consistency term

#finding("without_term")

= Limits of this report

We have not seen the paper's numbers, compared our copy with the journal's, or run the authors'
code. We find local minima and can show that an energy is unbounded, but we cannot show that a
minimum is the lowest. Our tests are in two dimensions on structured meshes, and we have not checked
every step of the proofs. A count of statements is a rough guide, since a remark in a caption counts
as much as a main result. The file `tables/claims.md` has the criterion, the control and the cases
of every verdict. The commands `paper-repro all`, `interpretations`, `other_solvers`, `combinations`
and `studies` compute the tables anew, and `paper-repro report` makes this report from them.

#bibliography("article.bib", title: [References])

= Errata

#errata()

#evidence((
  "figure1", "figure1_cell_size", "figure2", "figure2_cell_size", "figure3", "orders",
), ("manufactured_p2", "manufactured_p4"))
