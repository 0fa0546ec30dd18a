from fdjax.cli.main import main

main()
