from rgpm.cli import main

main()
