# How the files here were made, by USER-FLOW 0.1.0. Never make them again: they stand for the files
# that users keep. A later format version gets a folder of its own.

variable        types equal 1
include         in.crystal
fix             train all flow/train 0.5 1 file transformer.h5 model transformer layers 1 &
                embedding 4 bins 4 frequencies 2 blocks 1 noise 0.06 batch 16 rate 0.01
run             200

clear
variable        types equal 2
include         in.crystal
fix             train all flow/train 0.5 1 file lattice.h5 &
                sweeps 1 hidden 3 neighbors 4 bonds 4 reach 6 springs 12
run             200
unfix           train
fix             train all flow/train 0.5 1 file range.h5 temp 0.4 0.6 strain -0.02 0.01 &
                sweeps 1 hidden 3 neighbors 4 bonds 4 reach 6 springs 12 resumable no
run             200
unfix           train

compute         F all flow/lfep 0.5 2 lattice.h5 samples 64 bridge 1 probe 0 file lfep.h5
compute         G all flow/gibbs 0.5 3 range.h5 iso 10 samples 64 bridge 1 probe 0 file gibbs.h5
thermo_style    custom step c_F[1] c_G[1]
run             0
thermo_style    one

fix             md all gjf 0.5 0.5 0.1 4
fix             B all flow/lbar 0.5 5 lattice.h5 20 file lbar.h5
run             4000
unfix           B
unfix           md

clear
include         in.crystal
fix             md all gjf 0.5 0.5 0.1 6
fix             M all flow/mbar 0.5 7 4 20 file mbar.h5
run             5000
