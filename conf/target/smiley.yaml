_target_: rieszflow.measures.Smiley
n_points: null
page: null  # of particles.svg: a5 to a2, letter, or [width,height] in millimetres
margin: null  # millimetres
pen: null  # its width in millimetres
