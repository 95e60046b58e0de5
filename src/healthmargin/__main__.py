from healthmargin.cli import main

main()
