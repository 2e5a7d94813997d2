from peerwatt.cli.app import main

main()
