from corenet.cli import main

main()
