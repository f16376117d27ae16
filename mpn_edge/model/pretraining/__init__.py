"""`mpn-edge pretrain`: learns a prior from many fault logs."""
