# Steps are sized by their error. With tau and t_end they are constant, and with tau alone they grow.
tolerance: null  # the wanted distance from the true flow; setting it selects schedule=adaptive
factor: null  # setting this or the next selects schedule=growing
largest: null
