"""The publications that the methods come from. Reports, docstrings, the manual and CITATION.cff all quote this list."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Reference:
    authors: str  # each as a family name and initials, with commas between them
    year: int
    title: str
    source: str
    doi: str = ""  # only if it could be confirmed

    @property
    def short(self) -> str:
        """As it is cited in a sentence."""
        names = [author.rpartition(" ")[0] for author in self.authors.split(", ")]
        if len(names) < 3:
            return f"{' and '.join(names)} {self.year}"
        return f"{names[0]} et al. {self.year}"

    def __str__(self) -> str:
        link = ""
        if self.doi:
            link = f" doi:{self.doi}"
        return f"{self.authors} ({self.year}). {self.title}. {self.source}." + link


REFERENCES = {
    "fischl": Reference(
        "Fischl B, Salat DH, Busa E, Albert M, Dieterich M, Haselgrove C, van der Kouwe A, Killiany R, Kennedy D, Klaveness S, "
        "Montillo A, Makris N, Rosen B, Dale AM",
        2002,
        "Whole brain segmentation: automated labeling of neuroanatomical structures in the human brain",
        "Neuron 33(3):341-355",
        "10.1016/S0896-6273(02)00569-X",
    ),
    "pohl": Reference(
        "Pohl KM, Bouix S, Nakamura M, Rohlfing T, McCarley RW, Kikinis R, Grimson WEL, Shenton ME, Wells WM",
        2007,
        "A hierarchical algorithm for MR brain image parcellation",
        "IEEE Transactions on Medical Imaging 26(9):1201-1212",
        "10.1109/TMI.2007.901433",
    ),
    "mega": Reference(
        "Mega MS, Dinov ID, Mazziotta JC, Manese M, Thompson PM, Lindshield C, Moussai J, Tran N, Olsen K, Zoumalan CI, "
        "Woods RP, Toga AW",
        2005,
        "Automated brain tissue assessment in the elderly and demented population: "
        "construction and validation of a sub-volume probabilistic brain atlas",
        "NeuroImage 26(4):1009-1018",
    ),
    "lee": Reference(
        "Lee NA, Priebe CE, Miller MI, Ratnanather JT",
        2008,
        "Validation of alternating kernel mixture method: application to tissue segmentation of cortical and subcortical structures",
        "Journal of Biomedicine and Biotechnology 2008:346129",
    ),
    "worth": Reference(
        "Worth AJ, Makris N, Meyer JW, Caviness VS, Kennedy DN",
        1997,
        "Automated segmentation of brain exterior in MR images driven by empirical procedures and anatomical knowledge",
        "Information Processing in Medical Imaging, Lecture Notes in Computer Science 1230:99-112",
    ),
    "information": Reference(
        "Wells WM, Viola P, Atsumi H, Nakajima S, Kikinis R",
        1996,
        "Multi-modal volume registration by maximization of mutual information",
        "Medical Image Analysis 1(1):35-51",
        "10.1016/S1361-8415(01)80004-9",
    ),
    "lbfgs": Reference(
        "Liu DC, Nocedal J",
        1989,
        "On the limited memory BFGS method for large scale optimization",
        "Mathematical Programming 45:503-528",
        "10.1007/BF01589116",
    ),
    "icm": Reference(
        "Besag J",
        1986,
        "On the statistical analysis of dirty pictures",
        "Journal of the Royal Statistical Society B 48(3):259-279",
        "10.1111/j.2517-6161.1986.tb01412.x",
    ),
    "fusion": Reference(
        "Wang H, Suh JW, Das SR, Pluta JB, Craige C, Yushkevich PA",
        2013,
        "Multi-atlas segmentation with joint label fusion",
        "IEEE Transactions on Pattern Analysis and Machine Intelligence 35(3):611-623",
        "10.1109/TPAMI.2012.143",
    ),
    "correction": Reference(
        "Wang H, Das SR, Suh JW, Altinay M, Pluta J, Craige C, Avants B, Yushkevich PA",
        2011,
        "A learning-based wrapper method to correct systematic errors in automatic image segmentation: "
        "consistently improved performance in hippocampus, cortex and brain segmentation",
        "NeuroImage 55(3):968-985",
        "10.1016/j.neuroimage.2011.01.006",
    ),
    "adam": Reference(
        "Kingma DP, Ba J",
        2015,
        "Adam: a method for stochastic optimization",
        "International Conference on Learning Representations",
        "10.48550/arXiv.1412.6980",
    ),
    "cruise": Reference(
        "Han X, Pham DL, Tosun D, Rettmann ME, Xu C, Prince JL",
        2004,
        "CRUISE: cortical reconstruction using implicit surface evolution",
        "NeuroImage 23(3):997-1012",
        "10.1016/j.neuroimage.2004.06.043",
    ),
    "thickness": Reference(
        "Fischl B, Dale AM",
        2000,
        "Measuring the thickness of the human cerebral cortex from magnetic resonance images",
        "Proceedings of the National Academy of Sciences 97(20):11050-11055",
        "10.1073/pnas.200033797",
    ),
    "template": Reference(
        "Reuter M, Schmansky NJ, Rosas HD, Fischl B",
        2012,
        "Within-subject template estimation for unbiased longitudinal image analysis",
        "NeuroImage 61(4):1402-1418",
        "10.1016/j.neuroimage.2012.02.084",
    ),
    "change": Reference(
        "Ashburner J, Ridgway GR",
        2013,
        "Symmetric diffeomorphic modeling of longitudinal structural MRI",
        "Frontiers in Neuroscience 6:197",
        "10.3389/fnins.2012.00197",
    ),
    "welch": Reference(
        "Welch BL",
        1947,
        "The generalization of Student's problem when several different population variances are involved",
        "Biometrika 34(1-2):28-35",
        "10.1093/biomet/34.1-2.28",
    ),
    "hc2": Reference(
        "MacKinnon JG, White H",
        1985,
        "Some heteroskedasticity-consistent covariance matrix estimators with improved finite sample properties",
        "Journal of Econometrics 29(3):305-325",
        "10.1016/0304-4076(85)90158-7",
    ),
    "fdr": Reference(
        "Benjamini Y, Hochberg Y",
        1995,
        "Controlling the false discovery rate: a practical and powerful approach to multiple testing",
        "Journal of the Royal Statistical Society B 57(1):289-300",
        "10.1111/j.2517-6161.1995.tb02031.x",
    ),
    "synthseg": Reference(
        "Billot B, Greve DN, Puonti O, Thielscher A, Van Leemput K, Fischl B, Dalca AV, Iglesias JE",
        2023,
        "SynthSeg: segmentation of brain MRI scans of any contrast and resolution without retraining",
        "Medical Image Analysis 86:102789",
        "10.1016/j.media.2023.102789",
    ),
    "harvard-oxford": Reference(
        "Rushmore RJ, Sunderland K, Carrington H, Chen J, Halle M, Lasso A, Papadimitriou G, Prunier N, Rizzoni E, Vessey B, "
        "Wilson-Braun P, Rathi Y, Kubicki M, Bouix S, Yeterian E, Makris N",
        2022,
        "Anatomically curated segmentation of human subcortical structures in high resolution magnetic resonance imaging: "
        "an open science approach",
        "Frontiers in Neuroanatomy 16:894606",
        "10.3389/fnana.2022.894606",
    ),
    "denoising": Reference(
        "Buades A, Coll B, Morel JM",
        2005,
        "A non-local algorithm for image denoising",
        "IEEE Conference on Computer Vision and Pattern Recognition 2:60-65",
        "10.1109/CVPR.2005.38",
    ),
    "mindboggle": Reference(
        "Klein A, Tourville J",
        2012,
        "101 labeled brain images and a consistent human cortical labeling protocol",
        "Frontiers in Neuroscience 6:171",
        "10.3389/fnins.2012.00171",
    ),
    "lesions": Reference(
        "Lesjak Ž, Galimzianova A, Koren A, Lukin M, Pernuš F, Likar B, Špiclin Ž",
        2018,
        "A novel public MR image dataset of multiple sclerosis patients with lesion segmentations based on multi-rater consensus",
        "Neuroinformatics 16(1):51-63",
        "10.1007/s12021-017-9348-7",
    ),
    "colin27": Reference(
        "Holmes CJ, Hoge R, Collins L, Woods R, Toga AW, Evans AC",
        1998,
        "Enhancement of MR images using registration for signal averaging",
        "Journal of Computer Assisted Tomography 22(2):324-333",
        "10.1097/00004728-199803000-00032",
    ),
    "samseg": Reference(
        "Puonti O, Iglesias JE, Van Leemput K",
        2016,
        "Fast and sequence-adaptive whole-brain segmentation using parametric Bayesian modeling",
        "NeuroImage 143:235-249",
        "10.1016/j.neuroimage.2016.09.011",
    ),
}
