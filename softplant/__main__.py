from softplant.cli import main

main()
