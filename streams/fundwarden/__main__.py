import sys

from fundwarden.cli.main import main

sys.exit(main())
