from volmill.cli import main

main()
