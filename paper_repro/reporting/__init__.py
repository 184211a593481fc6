"""Tables, figures, claims, the regression check and the report. No Firedrake here."""
