# DATE: 2026-12-21 UNITS: real CITATION: Molinero and Moore, J. Phys. Chem. B 113, 4008 (2009)
# The three-body term of mW.sw alone (A = 0), to be overlaid with mW_linear.table.
#
# i  j  k   epsilon sigma  a   lambda gamma cos(theta0)     A B            p q tol
mW mW mW    6.189   2.3925 1.8 23.15  1.2   -0.333313247568 0 0.6022245584 4 0 0
