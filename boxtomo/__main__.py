from boxtomo.cli.main import main

main()
