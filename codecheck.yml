---
version: https://codecheck.org.uk/spec/config/1.0/

# No one has checked this package yet, so there is no codechecker, report or certificate here.
# Delete figures/, tables/ and records/, and run:
#
#     ./run paper-repro all              # writes the first eight files
#     ./run paper-repro interpretations  # these four complete the verdicts
#     ./run paper-repro other_solvers
#     ./run paper-repro combinations
#     ./run paper-repro studies
#
# On another machine the last digits differ. docs/regression.md gives the tolerances.

paper:
  title: A class of Discontinuous Galerkin methods for nonlinear variational problems
  authors:
    - name: G. Grekas
    - name: K. Koumatos
    - name: C. Makridakis
    - name: A. Vikelis
  reference: arXiv:2308.12891

summary: >-
  An independent reproduction, which is not by the paper's authors. The paper's figures and tables
  were not available to us, so compare these files with the committed ones.

manifest:
  - file: figures/figure1.pdf
    comment: Figure 1, the errors of the patch tests
  - file: figures/figure2.pdf
    comment: Figure 2, the area ratios in tension
  - file: figures/figure3.pdf
    comment: Figure 3, convergence to a smooth solution
  - file: tables/manufactured_p2.csv
    comment: Table 1, and the data of Figure 3 (a)
  - file: tables/manufactured_p4.csv
    comment: Table 2, and the data of Figure 3 (b)
  - file: tables/patch_tension.csv
    comment: The data of Figure 1 (a, b)
  - file: tables/patch_compression.csv
    comment: The data of Figure 1 (c, d)
  - file: tables/area_ratios.csv
    comment: The data of Figure 2
  - file: figures/rough_minimisers.pdf
    comment: Our test of Theorem 3.1, which is not in the paper
  - file: tables/garding.csv
    comment: Our test of Section 4 without convexity, which is not in the paper
  - file: tables/claims.md
    comment: The verdict on each statement, with its criterion and evidence
