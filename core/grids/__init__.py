"""A solution as rasters: layout, blanking, GeoTIFFs, contours and exports."""
