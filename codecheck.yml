---
version: https://codecheck.org.uk/spec/config/2.0/

# This file lists the outputs that an independent reviewer, whom CODECHECK calls a codechecker,
# should recreate. Nobody has checked this package yet, so the file is not complete: see its end.
#
# To recreate the outputs, move figures/, tables/ and records/ into a new folder committed/, and run:
#
#     ./run paper-repro all              # writes the first eight files of the manifest
#     ./run paper-repro interpretations  # these four write the rest, and complete the verdicts
#     ./run paper-repro other_solvers
#     ./run paper-repro combinations
#     ./run paper-repro studies
#
# Then compare the new files with those in committed/. On another machine the last digits differ.
# docs/regression.md gives the tolerances, and the command that applies them.

source: >-
  This package is an independent reproduction by the paper_repro developers, who are not the paper's
  authors and have not run their code. It was written from the paper's LaTeX source, which lacks the
  images of the figures and tables. So the committed outputs are the developers' own, and have not
  been compared with those images.

paper:
  title: A class of Discontinuous Galerkin methods for nonlinear variational problems
  # These are the paper's authors, in its order. The specification wants the corresponding author of
  # the workflow first, but none of them is responsible for this package.
  authors:
    - name: G. Grekas
    - name: K. Koumatos
    - name: C. Makridakis
    - name: A. Vikelis
  reference: https://arxiv.org/abs/2308.12891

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

# The specification requires the following entries too, so a validator rejects the file until a
# codechecker has added them:
#
#     codechecker    a list with the name of each codechecker, and preferably an ORCID
#     report         the DOI or URL of the published certificate
#     summary        a short summary of that certificate
#     certificate    the certificate's number in the CODECHECK register
#     ORCID          one for each author above; the paper's source gives none
#
# The file has no %YAML directive, because CODECHECK's validation rules want it to begin with ---.
# A codechecker may also add check_time and repository, and keeps the files of the check in a folder
# codecheck/. The specification prefers a DOI as the reference, but the paper's source gives none.
