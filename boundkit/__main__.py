from boundkit.cli import main

raise SystemExit(main())
