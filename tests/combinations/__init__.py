"""Random combinations of features, each held against a truth that the program did not make.

Only the public interface and the command are used. A new feature joins in `features`, and then in
`truth` and `solving`. There are three checks:

exact   The conditions on the walls and between two layers, and div u = 0, are linear in the
        coefficients of a polynomial flow. A random solution of them is the truth, and the force
        follows from it. Fields, wall shear, fluxes, forces, torques and mean pressures must be met,
        in a frame that is turned, mirrored, shifted, rescaled and renumbered.
twin    A further force makes the flow no polynomial. The flow in that frame, on all ranks, must be
        that of the plain frame on one rank. Fluxes and forces must balance.
resume  The command runs a case in time unbroken, and again in two legs with --resume.
"""
