from trueup.cli import run

run()
