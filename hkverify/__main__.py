import sys

from hkverify.cli import main

sys.exit(main())
