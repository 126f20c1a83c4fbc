"""The problems, figures and claims of Ansel, Glaser and Sugny's paper."""
