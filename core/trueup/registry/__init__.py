"""What plugins declare, and the checks that it passes when it is loaded.

Start with `settlement` and `steps`, which hold the declarations. `registry` finds and checks the plugins, `binder`
runs each step once to get its formula, and `lint` lists what an author probably did not mean.
"""
