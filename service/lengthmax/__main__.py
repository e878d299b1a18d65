from lengthmax.cli import main

main()
