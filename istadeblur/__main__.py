from istadeblur.cli.app import main

main()
